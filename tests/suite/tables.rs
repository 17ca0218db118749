//! Tables: their layouts, their interpolants and `model_error`.
