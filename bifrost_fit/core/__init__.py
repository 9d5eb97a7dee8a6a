"""What every layer shares: errors, options, files, display, and the set-up and compiling of JAX."""
