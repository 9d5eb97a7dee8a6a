"""The estimation engine. It knows a model only through `modelling.protocol`."""
