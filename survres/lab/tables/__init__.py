"""From a lab's file to tracked cells, each with an age and a fate."""
