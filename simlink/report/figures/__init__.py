"""The figures of a report. Each function yields its charts, and nothing where they would not apply or be empty."""
