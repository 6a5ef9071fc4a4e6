"""What each company is paid under three rules, and what it could gain by lying."""
