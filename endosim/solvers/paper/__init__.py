"""The first-order scheme of Alamichel et al., section 4.1, on whole cells and explicit steps."""
