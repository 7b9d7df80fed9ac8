"""Modbus RTU, Modbus TCP and RTU over TCP: the four read functions, and the write of one coil."""
