"""Membership of a cluster from positions, proper motions and parallaxes, against the field of the same frame."""

from jaxcluster.populations.membership.find import NoClusterError, find_members
from jaxcluster.populations.membership.plots import plot_membership
from jaxcluster.populations.membership.result import Membership

__all__ = ["Membership", "NoClusterError", "find_members", "plot_membership"]
