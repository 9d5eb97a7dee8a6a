"""The estimation engine. It knows a model only through `bifrost_fit.protocol`."""
