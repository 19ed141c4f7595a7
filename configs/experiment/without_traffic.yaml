# @package _global_
# As all_rules, but it never trains on traffic, and so lacks that rule's own inputs. It still validates on it.
defaults:
  - all_rules

model:
  services: [connected, connected+crews, dc, feeder+crews]
