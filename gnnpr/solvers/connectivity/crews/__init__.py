"""Planning for several crews, and around jobs that are under way."""
