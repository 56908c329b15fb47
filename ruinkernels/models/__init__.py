"""The three questions: ruin of a surplus, insolvency of a life portfolio, the tail of a sum."""
