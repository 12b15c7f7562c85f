apiVersion: 1
datasources:
  - name: History
    uid: history
    type: grafana-postgresql-datasource
    url: postgres:5432
    user: grafana
    secureJsonData:
      password: $STORE_READER_PASSWORD
    jsonData:
      database: modewatch
      sslmode: disable
      postgresVersion: 1500
