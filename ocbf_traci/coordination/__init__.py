"""Who goes before whom. A coordinator gives orders, and computes no control."""
