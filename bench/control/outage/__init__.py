"""What steady traffic loses while a PE with a full table is changed, replaced, killed or frozen."""
