"""Structured configs: the type and range of every key. The values, and what they mean, are in configs/.

A field has a default only if older configs lack its key. The default is then the value that does what they did, so
that a stored run resumes as it began.
"""
