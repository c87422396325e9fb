"""The certified optimum, by branch and price.

A *column* is one way to serve one request, with its cost and what it uses. Choosing a column for
each request within the helpers and the shared resources is an integer program. Its linear
relaxation puts prices on those resources; at any prices each request's best column follows from
the closed forms, and their sum is a lower bound. Where the relaxation mixes columns, the search
branches. The bound never relies on the linear program having been solved well.
"""
