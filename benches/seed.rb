# Loads the benchmark's site into a throw-away Foreman, or with no site, takes it out again.
# Through the API that would take hours. The benchmark puts the site after this file's last line.
site = JSON.parse(File.read(__FILE__).split("\n__END__\n").last)
source = AuthSourceLdap.unscoped.find_by!(name: 'corp')
now = { created_at: Time.now.utc, updated_at: Time.now.utc }

insert = lambda do |model, rows|
  stamps = now.slice(*model.column_names.map(&:to_sym))
  rows.each_slice(5000).flat_map { |slice| model.unscoped.insert_all!(slice.map { |row| row.merge(stamps) }).rows.flatten }
end

if site.empty?
  users = User.unscoped.where(auth_source_id: source.id).select(:id)
  [CachedUsergroupMember, UsergroupMember, ExternalUsergroup, Usergroup].each { |model| model.unscoped.delete_all }
  CachedUserRole.where(user_id: users).delete_all
  UserRole.where(owner_type: 'User', owner_id: users).delete_all
  TaxableTaxonomy.where(taxable_type: 'User', taxable_id: users).delete_all
  User.unscoped.where(auth_source_id: source.id).delete_all
else
  users = insert.call(User, site['accounts'].map do |login|
    { login: login, lower_login: login, firstname: login, lastname: 'Test', mail: "#{login}@example.test", auth_source_id: source.id }
  end)
  taxonomies = Taxonomy.unscoped.pluck(:id)
  insert.call(TaxableTaxonomy, users.product(taxonomies).map { |user, taxonomy| { taxable_type: 'User', taxable_id: user, taxonomy_id: taxonomy } })
  role = Role.default.id
  grants = insert.call(UserRole, users.map { |user| { owner_type: 'User', owner_id: user, role_id: role } })
  insert.call(CachedUserRole, users.zip(grants).map { |user, grant| { user_id: user, role_id: role, user_role_id: grant } })

  usergroups = insert.call(Usergroup, site['groups'].keys.map { |name| { name: name } })
  insert.call(ExternalUsergroup, usergroups.zip(site['groups'].keys).map { |id, name| { name: name, usergroup_id: id, auth_source_id: source.id } })
  rows = usergroups.zip(site['groups'].values).flat_map { |id, members| members.map { |member| [id, users[member]] } }
  insert.call(UsergroupMember, rows.map { |id, user| { usergroup_id: id, member_type: 'User', member_id: user } })
  insert.call(CachedUsergroupMember, rows.map { |id, user| { usergroup_id: id, user_id: user } })
end
ActiveRecord::Base.connection.execute('ANALYZE')
__END__
