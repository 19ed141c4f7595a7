site_name: gnnpr
use_directory_urls: false # so that site/index.html works from disk
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
nav:
  - index.md
  - For researchers:
      - training.md
      - experiments.md
      - notebooks/train_a_gnn.ipynb
  - For planners:
      - recipes.md
      - planning.md
      - rules.md
      - formats.md
      - models.md
      - notebooks/plan_under_flows.ipynb
  - Reference:
      - methods.md
      - results.md
      - api.md
      - architecture.md
hooks:
  - scripts/notebook_pages.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            docstring_options:
              # Records such as Node take their arguments in __new__, where griffe does not look.
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
