"""The local map: scans in; free, occupied and unseen space out."""
