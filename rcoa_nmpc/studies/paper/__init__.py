"""The two studies of Tapia and Soltani, "RCOA Extension and Applications"."""
