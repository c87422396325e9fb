"""The recommended view: each request's candidate actions, with their costs."""
