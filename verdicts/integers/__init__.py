"""The verdict on mixed-integer problems: schedules, pricing rules and uplift."""
