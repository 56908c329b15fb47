"""The public functions, which answer a question without a sweep."""
