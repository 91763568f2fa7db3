-- Writes the files that mapping.toml names, all as of one moment.
begin isolation level repeatable read;
create temporary view visibility as
  select id as author_id, case when is_private then 'follows' end as visible_to from users;
create temporary view accounts as
  select *, lower(handle) as folded, floor(extract(epoch from seen_at) * 1000) as seen from users;
\copy (table accounts) to 'users.csv' csv header
\copy (select * from posts join visibility using (author_id)) to 'posts.csv' csv header
\copy (select * from stories join visibility using (author_id)) to 'stories.csv' csv header
\copy post_tags to 'post_tags.csv' csv header
\copy likes to 'likes.csv' csv header
\copy follows to 'follows.csv' csv header
\copy asks to 'asks.csv' csv header
\copy blocks to 'blocks.csv' csv header
\copy mutes to 'mutes.csv' csv header
\copy notifications to 'notifications.csv' csv header
commit;
