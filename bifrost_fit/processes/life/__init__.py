"""Birth, growth, maturation, movement and death."""
