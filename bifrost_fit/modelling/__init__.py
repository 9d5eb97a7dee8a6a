"""What a model is made of: the protocol, parameters and distributions."""
