"""The `simulator` node, and the demo that flies it with a controller."""
