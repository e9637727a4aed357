"""A long run of mixed traffic and rule churn, after which the books must balance."""
