"""The forms that the stages hand to one another: expressions, the checked model, the plan and the manifest."""
