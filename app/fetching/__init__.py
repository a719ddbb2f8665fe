"""Fetches bars from providers: plans the requests, makes the calls and stores the results."""
