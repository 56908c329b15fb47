"""What a cube alone can tell: selections, rows, exports, required capital and findings."""
