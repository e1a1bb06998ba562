project:
  output-dir: _docs

website:
  title: "mefm"
  site-url: "/"
  description: "Main effect factor models for matrix time series"
  repo-branch: main
  repo-url: ""

format-links:
  - html
  - format: commonmark
    text: Markdown
