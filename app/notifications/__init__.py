"""Queues events, such as alerts and briefings, and sends them to webhooks, mail and chat."""
