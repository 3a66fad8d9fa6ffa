"""From files to prices, returns and features."""
