# scripts/package builds this from a finished tree, and defines `tree` and `release_version`.
%global __os_install_post %{nil}
%global _build_id_links none

Name: foreman-ldap-sync
Version: %{release_version}
Release: 1
Summary: Keeps Foreman usergroups in step with LDAP
License: Unspecified
Requires: krb5-libs
Requires(pre): shadow-utils

%description
Reads the LDAP groups that are linked to Foreman or Satellite usergroups, and adds and
removes their members. A failed read never empties a usergroup.

%install
cp -a %{tree}/. %{buildroot}

%pre
getent passwd %{name} > /dev/null ||
    useradd --system --user-group --home-dir /var/lib/%{name} --shell /sbin/nologin --comment "Foreman LDAP sync" %{name}

%post
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
    systemctl try-restart %{name}.service || :
fi

%preun
if [ "$1" -eq 0 ] && [ -d /run/systemd/system ]; then
    systemctl disable --now %{name}.service %{name}-once.timer || :
fi

%files
/usr/bin/%{name}
/usr/lib/systemd/system/*
/usr/lib/sysusers.d/*
/usr/share/bash-completion/completions/*
/usr/share/fish/vendor_completions.d/*
/usr/share/zsh/site-functions/*
%doc /usr/share/doc/%{name}
%doc /usr/share/man/man1/*
%doc /usr/share/man/man5/*
%license /usr/share/licenses/%{name}
%dir %attr(0750, root, %{name}) /etc/%{name}
%config(noreplace) %attr(0640, root, %{name}) /etc/%{name}/config.toml
%dir %attr(0700, %{name}, %{name}) /var/lib/%{name}
