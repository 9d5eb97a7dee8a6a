"""Tables: their schemas, readers and checks. Nothing here loads JAX."""
