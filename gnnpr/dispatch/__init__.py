"""What a dispatcher asks beyond one plan: how to go on midway, and how many crews to call."""
