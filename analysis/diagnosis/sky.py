"""The former home of these names."""

from analysis.model.sky import Place, Plane

__all__ = ["Place", "Plane"]
