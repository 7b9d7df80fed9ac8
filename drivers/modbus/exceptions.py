"""What a Modbus exception reply means. Reference: Modbus Application Protocol V1.1b3, section 7."""

from drivers.errors import BusyError, DeviceError, NoReplyError, RefusedError

EXCEPTION_BIT = 0x80
ACKNOWLEDGE = 5
#: "Not now": the request is repeated.
BUSY_EXCEPTIONS = (ACKNOWLEDGE, 6)
#: A gateway has given up. The device may still answer, and some gateways pass that on as the next reply.
GATEWAY_EXCEPTIONS = (0x0A, 0x0B)

_MEANINGS = {
    1: "it does not know this function; check the point's table",
    2: "it has no such register; registers count from 0, so 40001 in a manual is 0",
    3: "it refuses the request; lower max_registers",
    4: "it reports a failure of its own",
    5: "it acknowledges the request, but is still working on it",
    6: "it is busy",
    7: "it cannot carry out the request (negative acknowledge)",
    8: "it reports a parity error in its memory",
}


def error_for(code: int, what: str = "") -> DeviceError:
    """`what` names the registers that were asked for."""
    if code == 0x0A:
        advice = "Check the address, and that the gateway routes it and is not overloaded."
        return NoReplyError("the gateway has no path to it (exception 10)", advice)
    if code == 0x0B:
        advice = "Check this device's power and address, and its line to the gateway."
        return NoReplyError("the gateway gets no reply from it (exception 11)", advice)
    message = f"exception {code} for {what}: {_MEANINGS.get(code, 'this code is not standard; see its manual')}"
    return (BusyError if code in BUSY_EXCEPTIONS else RefusedError)(message, code)
