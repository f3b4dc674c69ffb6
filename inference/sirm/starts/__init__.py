"""The partitions from which every engine sets out."""
