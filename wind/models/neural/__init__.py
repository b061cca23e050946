"""The networks: their layers, their architectures and the one torch training loop."""
