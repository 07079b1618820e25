"""Monitored items and subscriptions (Part 4, 5.13 and 5.14), with every Publish request sent by the test."""
