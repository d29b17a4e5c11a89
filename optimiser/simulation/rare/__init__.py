"""Simulating a system whose failures are too rare, or too long, to wait for job by job.

A pool is simulated in `windows` of time that are drawn around each state of its fleet, and a window too long to follow
job by job is followed as a `backlog`. A line `skips` the calm between its failures. If its `outages` hold too many
jobs, their backlogs are followed as a `fluid`.
"""
