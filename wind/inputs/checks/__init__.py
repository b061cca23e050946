"""Quality control. Each verdict rests on its own row and on what had arrived before it."""
