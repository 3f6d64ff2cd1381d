"""The paper's figures and claims, reproduced and checked."""
