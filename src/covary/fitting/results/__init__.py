"""What a fit returns, and how it is summarised and repeated."""
