"""Option books, their pricers and their risk."""
