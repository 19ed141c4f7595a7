"""The damage list: whether each row is a job, which element it means, and how much work it takes."""
