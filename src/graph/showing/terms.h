// What the reads that show other users' data have in common.
#pragma once

#include <string_view>
#include <type_traits>

#include "graph/showing/encoded_rows.h"

namespace kith {

class Checker;

// It points into the request. What a call has no field for is empty.
struct ReadTerms {
  // Whether the rows are simply those of the subject, with some of their fields.
  bool is_bare() const { return !has_viewer && !expands && where->empty(); }

  bool has_viewer = false;
  std::string_view viewer;  // Empty for a visitor.
  const FieldNames* hide_edges = &v1::Viewer::default_instance().hide_edges();
  bool shows_audiences = true;  // To others than their owners.
  bool expands = false;
  const v1::Expand* expand = &v1::Expand::default_instance();
  const Conditions* where = &v1::FeedRequest::default_instance().where();
  const FieldNames* fields = &v1::FeedRequest::default_instance().fields();
  const FieldNames* repost_types = &v1::FeedRequest::default_instance().repost_types();
  const v1::Ranking* ranking = &v1::Ranking::default_instance();
};

// The calls that only their own user can be the viewer of.
template <typename Call>
concept ViewedByItsUser =
    std::is_same_v<Call, v1::FeedRequest> || std::is_same_v<Call, v1::SuggestFriendsRequest> ||
    std::is_same_v<Call, v1::KnownFollowersRequest>;

template <typename Call>
ReadTerms TermsOf(const Call& call) {
  ReadTerms terms{.has_viewer = call.has_viewer() || ViewedByItsUser<Call>,
                  .viewer = call.viewer().user(),
                  .hide_edges = &call.viewer().hide_edges(),
                  .shows_audiences = !call.has_viewer()};
  if constexpr (ViewedByItsUser<Call>) {
    if (terms.viewer.empty()) terms.viewer = call.user();
  }
  if constexpr (requires { call.expand(); }) {
    terms.expands = call.has_expand();
    terms.expand = &call.expand();
  }
  if (terms.has_viewer && (terms.expands || !std::is_same_v<Call, v1::FeedRequest>))
    terms.shows_audiences = false;
  if constexpr (requires { call.where(); }) terms.where = &call.where();
  if constexpr (requires { call.fields(); }) terms.fields = &call.fields();
  if constexpr (requires { call.ranking(); }) {
    terms.repost_types = &call.repost_types();
    terms.ranking = &call.ranking();
  }
  return terms;
}

// `user` is the only one that may be the viewer; empty if any may.
void CheckTerms(Checker& check, const ReadTerms& terms, std::string_view user);

template <typename Call>
void CheckTerms(Checker& check, const Call& call) {
  std::string_view user;
  if constexpr (ViewedByItsUser<Call>) user = call.user();
  CheckTerms(check, TermsOf(call), user);
}

}  // namespace kith
