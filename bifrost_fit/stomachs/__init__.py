"""From single stomachs to tables of consumption. JAX is loaded only to fit an evacuation model."""

from bifrost_fit.stomachs.consumption import consumption_from_stomachs

__all__ = ["consumption_from_stomachs"]
