"""The latency benchmark over DDS, and the node that is its yardstick."""
