"""What a cube says of each method: its errors, its statuses and their reasons."""
