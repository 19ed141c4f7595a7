defaults:
  - command
  - _self_

name: gnnpr # of the saved view
logger:
  project: gnnpr
  entity: null # null is your default entity
