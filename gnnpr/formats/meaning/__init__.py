"""What the rows mean, whatever their format: ids, links, amounts, damage, and what carries no service."""
