"""From single stomachs to tables of consumption. JAX is loaded only to fit an evacuation model."""
