// SPDX-License-Identifier: MPL-2.0

//! Empty: the package is here for its dependencies.
