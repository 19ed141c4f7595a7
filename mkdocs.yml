site_name: gnnpr
use_directory_urls: false # so that site/index.html works from disk
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
nav:
  - index.md
  - For planners:
      - planning.md
      - recipes.md
      - crews.md
      - formats.md
      - plan-files.md
      - unseen.md
      - solvers.md
  - For researchers:
      - model-card.md
      - training.md
      - experiments.md
      - reproduction.md
      - extending.md
  - Reference:
      - api.md
      - architecture.md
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
            filters: ["!^_"]
